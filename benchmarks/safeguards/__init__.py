"""What each guard and tuned constant buys, measured by switching it off."""
