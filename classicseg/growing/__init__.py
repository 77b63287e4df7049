"""Queue-based region growing, after Thiran, Warscotte and Macq."""
