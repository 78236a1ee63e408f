"""Small numerical routines that several layers share."""
