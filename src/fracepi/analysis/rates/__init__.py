"""A model's rates as analysis reads them: frozen in time, differentiated, split into terms."""
