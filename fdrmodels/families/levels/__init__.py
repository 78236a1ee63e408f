"""What the ordinal and the multinomial model share: a response with several levels."""
