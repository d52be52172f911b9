"""What an ear hears: where the ears are, the directions, impulse responses, and their files."""
