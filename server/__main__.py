from dh2_server.command import main

main()
