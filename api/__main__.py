from hazardgrid._cli import main

main()
