# Tells pyswarms to write no log file.
version: 1
disable_existing_loggers: false
