-- Issues upload slots that Hallpass checks at the /upload/ location of nginx.conf.
-- The module comes from prosody-modules. Add these lines to prosody.cfg.lua, after
-- its VirtualHost, and fill in the app's upload secret.

Component "upload.example.org" "http_upload_external"
	-- It must end in a slash.
	http_upload_external_base_url = "http://127.0.0.1:8080/upload/"
	http_upload_external_secret = "YOUR_UPLOAD_SECRET"
	-- "v1" signs the path and size; "v2" signs the content type too.
	http_upload_external_protocol = "v2"
	-- The same as nginx's client_max_body_size.
	http_upload_external_file_size_limit = 100 * 1024 * 1024
