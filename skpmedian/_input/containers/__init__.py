"""Reading arrays, frames and their labels, whatever they hold."""
