"""Keep-out shapes, closest approach and the replay that every plan must pass."""
