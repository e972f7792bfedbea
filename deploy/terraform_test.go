package deploy_test

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/hashicorp/hcl/v2/hclwrite"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// Terraform itself needs its provider from the network, so this is its parser and a check of every reference.
func TestTheTerraformParsesAndRefersOnlyToWhatItDeclares(t *testing.T) {
	declared := map[string]hclsyntax.Node{}
	var references []string
	for _, path := range Must(filepath.Glob("terraform/*.tf")) {
		text := Must(os.ReadFile(path))
		file, problems := hclsyntax.ParseConfig(text, path, hcl.InitialPos)
		if problems.HasErrors() {
			t.Fatal(problems)
		}
		if !bytes.Equal(hclwrite.Format(text), text) {
			t.Errorf("%s is not as terraform fmt leaves it", path)
		}
		body := file.Body.(*hclsyntax.Body)
		for _, block := range body.Blocks {
			prefix := map[string]string{"variable": "var.", "data": "data."}[block.Type]
			declared[prefix+strings.Join(block.Labels, ".")] = block
			for name, attribute := range block.Body.Attributes {
				if block.Type == "locals" {
					declared["local."+name] = attribute.Expr
				}
			}
		}
		_ = hclsyntax.VisitAll(body, func(node hclsyntax.Node) hcl.Diagnostics {
			if reference, ok := node.(*hclsyntax.ScopeTraversalExpr); ok {
				references = append(references, string(reference.Range().SliceBytes(text)))
			}
			return nil
		})
	}
	for _, reference := range references {
		parts, length := strings.Split(reference, "."), 2
		if parts[0] == "data" {
			length = 3
		}
		named := slices.Contains([]string{"var", "local", "data"}, parts[0]) || strings.HasPrefix(parts[0], "aws_")
		if named && declared[strings.Join(parts[:length], ".")] == nil {
			t.Errorf("%s is not declared", reference)
		}
	}

	var reach []string
	for _, role := range declared["local.rights"].(*hclsyntax.ObjectConsExpr).Items {
		for _, store := range role.ValueExpr.(*hclsyntax.ObjectConsExpr).Items {
			reach = append(reach, hcl.ExprAsKeyword(role.KeyExpr)+":"+hcl.ExprAsKeyword(store.KeyExpr))
		}
	}
	if got := strings.Join(reach, " "); got != "workstation:ring1 workstation:ring2 workstation:audit workstation:backup-data workstation:backup-keys cloud:ring2 cloud:ring3 researcher:ring3" {
		t.Errorf("the roles reach %s", got)
	}
}

func TestTheRolesMayMakeEachCallThatTheStoreMakes(t *testing.T) {
	rights := map[string]string{
		"BucketExists": "ListBucket", "ListObjectsIter": "ListBucketVersions", "ListIncompleteUploads": "ListBucketMultipartUploads",
		"StatObject": "GetObject", "GetObject": "GetObjectVersion", "RemoveObject": "DeleteObjectVersion",
		"NewMultipartUpload": "PutObject", "PutObjectPart": "PutObject", "CompleteMultipartUpload": "PutObject",
		"GetObjectLockConfig": "GetBucketObjectLockConfiguration", "GetBucketEncryption": "GetEncryptionConfiguration",
	}
	roles, calls := Must(os.ReadFile("terraform/roles.tf")), 0
	for _, path := range Must(filepath.Glob("../rings/store/s3store/*.go")) {
		for _, call := range regexp.MustCompile(`\bcore\.(\w+)\(`).FindAllStringSubmatch(string(Must(os.ReadFile(path))), -1) {
			// Terraform makes the buckets, and the other two send nothing.
			if calls++; !slices.Contains([]string{"MakeBucket", "EndpointURL", "SetS3EnableDualstack"}, call[1]) &&
				!bytes.Contains(roles, []byte(`"s3:`+cmp.Or(rights[call[1]], call[1])+`"`)) {
				t.Errorf("no role may call %s", call[1])
			}
		}
	}
	if calls == 0 {
		t.Error("found no calls")
	}
}
