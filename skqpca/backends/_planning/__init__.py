"""What all circuit backends share: sizing, budgeting and assembling circuits."""
