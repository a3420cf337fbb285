"""Option quotes as they are downloaded, and the files that a fit writes."""
