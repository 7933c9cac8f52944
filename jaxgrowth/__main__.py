from jaxgrowth.cli import main

main()
