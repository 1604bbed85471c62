name: miqcp
