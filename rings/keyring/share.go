package keyring

import "github.com/ringfence/ringfence/rings"

// Share returns a keyring that has the root shared in common with k, and a new key for each root of own.
func (k *Keyring) Share(shared Root, own ...Root) (*Keyring, error) {
	other, err := k.Only(shared)
	if err != nil {
		return nil, err
	}
	for _, root := range own {
		other.set(root, []rings.Key{rings.NewKey()})
	}
	return other, nil
}
