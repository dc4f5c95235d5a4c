"""What every folder needs: errors, hashes, atomic folders, the step decorator, the cluster."""
