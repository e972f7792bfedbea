package api

import "github.com/danielgtaylor/huma/v2"

// Keys is what the key routes work with.
type Keys struct{}

func (s *Server) addKeyRoutes(huma.API) {}
