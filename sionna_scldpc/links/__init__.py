"""Where frames come from: the built-in link, and the one reader of a user's link."""
