from txshift.flows.cli import program

program()
