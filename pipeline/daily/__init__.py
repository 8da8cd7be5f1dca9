"""The daily job: from a day's fixes to its checked and published selections."""
