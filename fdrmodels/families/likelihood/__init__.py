"""What the models that are fitted by maximum likelihood share: GLMs, Cox, ordinal, multinomial."""
