from isac_gym.cli import main

if __name__ == "__main__":
    main()
