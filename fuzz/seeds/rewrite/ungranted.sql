SELECT amount FROM vault
