"""What a viewer keeps when its docks are closed: the study, the runs and the running fit."""
