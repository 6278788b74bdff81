"""What every other part uses: checks of options, errors, random streams and threads."""
