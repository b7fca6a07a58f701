"""The operator's page. Its server is a process of its own, so that nothing that it does can hold up the loop."""
