"""Sets of real reads whose phase is known without a phaser."""
