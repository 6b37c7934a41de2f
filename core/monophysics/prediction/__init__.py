"""What an identified object will do: after its clip, or when it is released anew."""
