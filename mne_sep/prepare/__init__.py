"""From a continuous recording to sweeps."""
