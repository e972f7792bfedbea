package s3store

import "github.com/minio/minio-go/v7"

const LargestObject = largestObject

var PartSize = partSize

func (s *Store) Core() *minio.Core { return s.core }

func (s *Store) TreatEveryUploadAsAbandoned() { s.abandonedAfter = 0 }

func (cfg Config) UsesProxy() bool {
	transport, err := cfg.transport()
	return err != nil || transport.Proxy != nil
}
