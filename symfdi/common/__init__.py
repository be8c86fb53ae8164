"""What every job needs: checked arguments, safe writing of files, and worker processes."""
