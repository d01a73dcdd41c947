"""An audit on real data: a treatment that is assigned at random has no effect."""
