"""What the group levels share: who is pooled, and the tables that say so."""
