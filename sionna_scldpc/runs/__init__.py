"""What every long job needs: workers, progress, checkpoints, text tables and intervals."""
