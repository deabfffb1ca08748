package config

// Overruled lists the flags that keep a different value in c's file from applying.
func (c *Config) Overruled(flags []Flag) (overruling []Flag) {
	content, err := readText(c.Path)
	if err != nil {
		return nil
	}
	// Read over the flags, the file changes only the keys that it sets.
	fileLast := Default()
	_ = fileLast.Apply(flags)           // sets each value, even if they make sense only with the file's
	_ = fileLast.parse(c.Path, content) // was sound a moment ago
	for _, flag := range flags {
		inForce, _ := find(c.settings(), flag.Key)
		if inFile, known := find(fileLast.settings(), flag.Key); known && inFile.toml() != inForce.toml() {
			overruling = append(overruling, flag)
		}
	}
	return overruling
}
