package report

// Error makes a warning a one-line error.
func (w *Warning) Error() string { return w.Message + ": " + w.Remedy }
