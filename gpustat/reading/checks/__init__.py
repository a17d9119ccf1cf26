"""Every way in which a table may mean something other than what it is about to be read as."""
