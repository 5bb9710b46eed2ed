"""One module a command. Each defines `command` and the help `PANEL` it is listed in."""
