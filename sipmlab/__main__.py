from sipmlab.cli import main

main()
