from chasectl.main import main

main()
