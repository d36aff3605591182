"""What has happened, for those who ask later or want to be told: events, refusals, webhooks."""
