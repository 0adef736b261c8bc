"""Where the electrodes of an EEG cap are, by the dataset's positions and their names."""
