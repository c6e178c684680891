"""From files to tables: expression values, sample sheets and annotations."""
