"""What a bill holds beside the cost of energy. Each charge keeps an account from slot to slot."""
