"""The frozen dataclasses that the other packages hand to each other, and simple views of them."""
