"""Numbers, lists and matrices in all the forms that people write them, and the record that holds them."""
