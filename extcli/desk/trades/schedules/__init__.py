"""When a trade's decisions and deliveries fall, and which futures contracts they read."""
