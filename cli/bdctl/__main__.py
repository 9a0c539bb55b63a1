from bdctl.main import main

main()
