package report

// Err returns the warning as a one-line error, or nil if there is none.
func (w *Warning) Err() error {
	if w == nil {
		return nil
	}
	return problemError{*w}
}

type problemError struct{ Warning }

func (e problemError) Error() string { return e.Message + ": " + e.Remedy }
