"""Where records and quotes wait, so that an archive of any size passes through a bounded memory."""
