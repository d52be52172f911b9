from dh2_cli.main import main

main()
