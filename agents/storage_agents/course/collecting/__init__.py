"""From a download, folder or file to each student's work. It is all read, and nothing written."""
