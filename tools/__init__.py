"""What the scripts run: nothing here is installed with the integration."""
