"""One index beside others: sensitivities, peels, the bridge and other fleets."""
