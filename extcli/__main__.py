from extcli.cli.main import main

main()
