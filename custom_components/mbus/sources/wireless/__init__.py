"""Radio meters: receivers feed one dispatcher, which feeds each meter's manager."""
